"""One module for each family of tools. The provider finds every Tool subclass that has an id."""
