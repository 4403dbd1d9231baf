"""Turn a Step into machine code through Devito, and run it. Nothing else imports Devito."""
