"""Ways of dosing, side by side at one share in band."""
