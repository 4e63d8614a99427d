"""Ask and tell, the driver loop, the ledger, confirmation and the study file."""
