"""Problems over a cone cut by a hyperplane, K ∩ {a.x = b}."""
