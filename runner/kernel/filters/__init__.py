"""The likelihood of data, by filters around the stages of an ordinary step."""
