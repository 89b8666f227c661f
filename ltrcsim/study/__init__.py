"""What a study is: its config, settings, seeds, protocols, trials, methods and outcomes."""
