"""Signed notices of stops and warnings, sent to users' endpoints."""
