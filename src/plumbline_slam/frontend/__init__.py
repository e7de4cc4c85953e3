"""Front end: image measurements that need no pose estimate."""
