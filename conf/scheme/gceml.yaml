# ml with the Girsanov correction.
name: gceml
