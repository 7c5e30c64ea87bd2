"""The paper's comparison and its competitors."""
