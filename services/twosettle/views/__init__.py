"""Read-only views that join what several processors have stored."""
