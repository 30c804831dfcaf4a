"""The live forms of the published methods, and the rules that they share with the offline forms.

Kernels turn each block of samples into sparse marks, such as threshold crossings. A method's rule
turns one channel's marks into detections. The offline forms in `offline_replay.methods` make the
marks from a whole file instead, and apply the same rules.
"""
