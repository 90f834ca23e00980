"""What is made from the pooled blocks, a file for each job."""
