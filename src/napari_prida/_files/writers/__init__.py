"""The formats that results are written in. `writing.Writer` drives them."""
