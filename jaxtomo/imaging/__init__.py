"""Between images and models in time and in depth."""
