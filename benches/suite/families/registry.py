"""Every row that has peers."""

from . import brockett, condensate, contact, everyday, lasso, logistic, qcco, sparse_stiefel, total_variation

COMPARED = [row for family in (lasso, logistic, contact, brockett, condensate, sparse_stiefel, qcco)
            for row in family.ROWS]
ROWS = {row.name: row for row in (*COMPARED, *everyday.ROWS, total_variation.ROW)}
