"""The reference pages of the manual. Each module gives one page's `paragraphs`."""
