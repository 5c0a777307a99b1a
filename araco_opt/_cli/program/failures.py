"""The ways in which a call of the program can fail."""


class CallFailed(Exception):
    """Until a call has worked, `patience` such failures are taken for a mistake in the study."""

    patience = 10


class ProgramFailed(CallFailed):
    exit_code = 0  # negative for a signal


class ProgramTimedOut(CallFailed):
    pass


class ProgramNotStarted(CallFailed):
    patience = 1


class OutputNotFound(CallFailed):
    patience = 3  # since a single missing output may just be a bad point


class OutputMisspelt(OutputNotFound):
    patience = 1


class OutputUnreadable(CallFailed):
    patience = 3


class OutputAmbiguous(OutputUnreadable):
    patience = 1
