"""What a study is made of: its file, its jobs, and the workers that solve them."""
