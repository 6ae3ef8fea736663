"""The model language: equations as text, as trees, as sympy expressions and as compiled code."""
