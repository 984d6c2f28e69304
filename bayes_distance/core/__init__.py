"""What every design shares: the model, its parameters, fitting, abundance and storage."""
