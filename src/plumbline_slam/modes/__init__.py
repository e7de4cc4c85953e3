"""The modes, each as four stages and their settings."""
