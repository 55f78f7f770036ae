"""The report's figures. A public function's docstring is its caption, and None means nothing to draw."""
