"""The mathematics. It takes and returns arrays, and knows nothing of studies, stores or tasks."""
