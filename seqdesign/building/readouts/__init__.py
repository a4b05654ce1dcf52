"""A curve becomes playable gradients with an ADC. This layer knows no protocol and no RF."""
