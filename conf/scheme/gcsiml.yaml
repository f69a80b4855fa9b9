# siml with the Girsanov correction.
name: gcsiml
