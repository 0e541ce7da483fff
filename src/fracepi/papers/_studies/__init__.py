"""One module for each paper. Every value in them is computed through the public interface."""

from fracepi.papers._studies import china, italy, mammal, saudi, wuhan

PAPERS = {study.PAPER.name: study.PAPER for study in (wuhan, china, saudi, mammal, italy)}
