# Weight each path (Kallianpur–Striebel). See correction.cap.
name: weights
