"""An adapter for each library. It says what one of its objects holds, and applies no rule."""
