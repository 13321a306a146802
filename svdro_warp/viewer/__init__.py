"""The live page. The closed loop and the page that shows it run in separate processes."""
