"""`bilevel certify`: checks a saved solution, and says what that does and does not show."""
