"""Events in: joins a platform's exposures and outcomes into the units of an A/B test."""
