"""What a standard table or fit expects of each life, or of each curve of counts."""
