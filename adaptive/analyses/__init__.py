"""One file for each public function. Each checks its arguments, calls the engine and builds the result."""
