"""Recordings saved as text: CSV and its kin, and the exports of LabChart and SleepSign."""
