"""Feedback of either kind as the bytes that cross the network."""

from gr_ceus.mac.arq.reports import Report
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.wire.acknowledgements import report_from, report_pdu
from gr_ceus.wire.estimates import estimate_from, estimate_pdu
from gr_ceus.wire.serialization import read_recurring_pdu, serialize_pdu


def serialize_feedback(feedback: Estimate | Report) -> bytes:
    pdu = report_pdu(feedback) if isinstance(feedback, Report) else estimate_pdu(feedback)
    return serialize_pdu(*pdu)


def read_feedback(serialized: bytes) -> Estimate | Report:
    metadata, data = read_recurring_pdu(serialized)
    return report_from(metadata, data) if "report" in metadata else estimate_from(metadata, data)
