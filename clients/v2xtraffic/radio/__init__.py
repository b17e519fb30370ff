"""What vehicles measure: path loss, shadowing and fading."""
