"""What `jaxqaoa score` stores, and its picture of measured against predicted correlations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxqaoa._results.result import Result

_MOST_NAMED = 3


class StoredScore(Result):
    """With a prediction, it has the terms' measured and predicted means, and the variables' misfits."""

    def _pictures(self) -> dict[str, Callable[[Any], None]]:
        return {"score.png": self._draw} if self.arrays else {}

    @property
    def _worst(self) -> list[int]:
        return np.argsort(-self.arrays["score_misfits"], kind="stable")[:_MOST_NAMED].tolist()

    def _draw(self, ax: Any) -> None:
        figure, names = ax.figure, self._fields.score["variables"]
        ax.remove()
        figure.set_size_inches(10, 4.8)
        by_term, by_variable = figure.subplots(1, 2)
        by_term.axline((0, 0), slope=1, color="0.7", linewidth=0.8)
        by_term.plot(self.arrays["score_predicted"], self.arrays["score_measured"], ".")
        by_term.set(
            xlabel="predicted ⟨Z_e⟩ of a term",
            ylabel="measured" + ", corrected for readout" * self._fields.score["is_corrected"],
        )
        misfits = self.arrays["score_misfits"]
        by_variable.vlines(range(len(misfits)), 0, misfits)
        for qubit in self._worst:
            by_variable.annotate(
                names[qubit], (qubit, misfits[qubit]), ha="center", va="bottom", color="C3", parse_math=False
            )
        by_variable.set(
            xlabel="qubit",
            ylabel="mean distance from the prediction, over its terms",
            ylim=(0, 1.12 * misfits.max(initial=0) or 1),
        )
        figure.suptitle(
            f"{self._fields.score['shots']:,} shots against {self._title()}", parse_math=False, wrap=True
        )

    def __repr__(self) -> str:
        score, error = self._fields.score, self._fields.score["standard_error"]
        remark = ", corrected for readout" * score["is_corrected"]
        lines = [
            f"{score['shots']:,} shots on {self._fields.title}",
            f"  <C>: {self.expectation:.8g} ± {'?' if error is None else f'{error:.2g}'}{remark}",
            f"  cvar:{score['alpha']}: {score['cvar']:.8g}" + ", as measured" * score["is_corrected"],
            f"  feasible share: {score['feasible_share']:.6g}",
        ]
        if self.arrays:
            worst = (f"{score['variables'][k]} ({self.arrays['score_misfits'][k]:.2g})" for k in self._worst)
            lines += [
                f"  predicted <C>: {score['predicted']:.8g}, for {self._title()}",
                f"  furthest from the prediction: {', '.join(worst)}",
                *(f"  note: {note}" for note in self._fields.approximation_notes),
            ]
        return "\n".join(lines)
