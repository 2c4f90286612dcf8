"""From a sales export to arrays, and made-up shops to try it on."""
