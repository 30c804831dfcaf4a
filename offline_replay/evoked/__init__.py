"""Responses to stimulation, after Sfondouris and others (2012). Each step can run alone."""
