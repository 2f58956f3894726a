"""What is known of the transform's parameters, from the images so far and from how breathing goes on in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.registration.guided.transform import Habit


@dataclass(frozen=True)
class Likelihood:
    """What an image says of the parameters p, whatever the correction: exp(pull . p - p . information . p / 2)."""

    information: np.ndarray
    pull: np.ndarray


@dataclass(frozen=True)
class Belief:
    """A normal distribution of the parameters."""

    mean: np.ndarray
    covariance: np.ndarray

    def given(self, seen: Likelihood) -> Belief:
        covariance = np.linalg.solve(np.eye(len(self.mean)) + self.covariance @ seen.information, self.covariance)
        return Belief(self.mean + covariance @ (seen.pull - seen.information @ self.mean), covariance)


class Course:
    """Each parameter strays from its ``usual`` value and returns, as in an Ornstein-Uhlenbeck process."""

    def __init__(self, habits: Sequence[Habit]) -> None:
        self._lasting, self._passing, self._seconds = np.array([(h.lasting, h.passing, h.seconds) for h in habits]).T
        self.usual = Belief(np.zeros(len(habits)), np.diag(self._lasting**2))

    def learn(self, images: Sequence[Likelihood], worth: float) -> None:
        """Find the usual values. Images of one plane share their errors, so each counts only ``worth`` times."""
        count = len(self._lasting)
        blunted = [worth * np.linalg.inv(np.eye(count) + seen.information * self._passing**2) for seen in images]
        information = sum(blunt @ seen.information for blunt, seen in zip(blunted, images, strict=True))
        pull = sum(blunt @ seen.pull for blunt, seen in zip(blunted, images, strict=True))
        prior = Belief(np.zeros(count), np.diag(self._lasting**2))
        self.usual = prior.given(Likelihood(np.asarray(information), np.asarray(pull)))

    def at_any_time(self) -> Belief:
        return Belief(self.usual.mean, self.usual.covariance + np.diag(self._passing**2))

    def later(self, now: Belief, seconds: float) -> Belief:
        """Kalman's prediction."""
        kept, usual = np.exp(-seconds / self._seconds), self.usual.mean
        covariance = now.covariance * np.outer(kept, kept) + np.diag(self._passing**2 * (1 - kept**2))
        return Belief(usual + kept * (now.mean - usual), covariance)

    def in_hindsight(self, beliefs: Sequence[Belief], times_s: Sequence[float]) -> list[Belief]:
        """From what was known at each time, what is known of it at the end (Rauch, Tung and Striebel)."""
        found = [beliefs[-1]]
        for now, seconds in zip(beliefs[-2::-1], np.diff(times_s)[::-1], strict=True):
            expected, known = self.later(now, seconds), found[-1]
            gain = np.linalg.solve(expected.covariance, (now.covariance * np.exp(-seconds / self._seconds)).T).T
            covariance = now.covariance + gain @ (known.covariance - expected.covariance) @ gain.T
            found.append(Belief(now.mean + gain @ (known.mean - expected.mean), covariance))
        return found[::-1]
