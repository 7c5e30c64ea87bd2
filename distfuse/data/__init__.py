"""Reading and writing what distfuse stores, on a disk or in S3, and reaching a dataset's rows by block."""
