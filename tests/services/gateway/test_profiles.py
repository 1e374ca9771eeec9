"""Which vehicle the name of an OSRM profile means, in stores with various vehicles."""

import pytest

from cflat.store.errors import UnknownVehicleError
from cflat_services.gateway.osrm.profiles import Profiles
from cflat_services.gateway.osrm.url import name_in

REFUSED = None


@pytest.mark.parametrize(
    ("vehicles", "profile", "meant"),
    [
        ("car truck", "truck", "truck"),
        ("car truck", "truck@2027-01-04T08:00", "truck"),
        ("car truck", "truck-2027-01-04T08:00", "truck"),
        ("car truck", "Truck", "truck"),
        ("car truck", "driving-hgv", "truck"),
        ("car truck", "truck_40t", REFUSED),
        ("car truck", "van", REFUSED),
        ("car Crane", "Crane", "Crane"),
        ("truck car", "driving", "truck"),
        ("truck car", "auto", "car"),
        ("car", "lorry", REFUSED),
        ("car", "bike", REFUSED),
        ("car", "foot-walking", REFUSED),
        ("car", "2027-01-04T08:00", "car"),
        ("car", "caravan-business", "car"),
        ("truck", "car", REFUSED),
        ("van truck", "car", REFUSED),
        ("taxi", "car", "taxi"),
    ],
)
def test_a_name(vehicles, profile, meant):
    has, profiles, name = vehicles.split(), Profiles(), name_in(profile)
    while (vehicle := profiles.vehicle_for(name) or has[0]) not in has:
        if not profiles.try_another(name, vehicle, str(UnknownVehicleError.among(vehicle, has))):
            vehicle = REFUSED
            break
    assert vehicle == meant
