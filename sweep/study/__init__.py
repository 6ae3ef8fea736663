"""Study files: read, checked and resolved into a model and a grid."""
