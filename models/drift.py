"""How far an apparatus may move from one day to the next."""

from pydantic import Field

from models.base import Schema


class Drift(Schema):
    """The most that each quantity may drift, either way. The defaults are assumed, not measured."""

    pump_gain: float = Field(default=0.04, ge=0, le=0.5, description="as a share")
    outflow: float = Field(default=0.01, ge=0, le=0.5, description="of each outflow coefficient, as a share")
    sensor_offset_cm: float = Field(default=0.1, ge=0, le=5)

    def __str__(self) -> str:
        pumps = f"{100 * self.pump_gain:g} %"
        outflows = f"{100 * self.outflow:g} %"
        return f"pump gains ±{pumps}, outflows ±{outflows}, sensors ±{self.sensor_offset_cm:g} cm"
