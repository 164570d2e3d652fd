"""What is asked, and the parts that it is compiled into."""
