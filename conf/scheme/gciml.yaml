# iml with the Girsanov correction.
name: gciml
