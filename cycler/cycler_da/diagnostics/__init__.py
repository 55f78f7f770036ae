"""Why a stored run behaves as it does. All that is made here goes in its diagnostics/."""
