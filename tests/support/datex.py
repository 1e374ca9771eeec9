"""Small DATEX II documents, written from its schemas. Their line runs east along 50 N from 8 E."""

XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'


def tags(**contents):
    """A list repeats its tag."""
    return "".join(
        f"<{name}>{each}</{name}>"
        for name, content in contents.items()
        for each in (content if isinstance(content, list) else [content])
    )


def at(lat, lon):
    return tags(latitude=lat, longitude=lon)


def gml(positions="50 8 50 8.002 50 8.004", attributes=""):
    return f"<gmlLineString {attributes}>{tags(posList=positions)}</gmlLineString>"


def point(lat=50, lon=8.002, **more):
    return tags(pointByCoordinates=tags(**more, pointCoordinates=at(lat, lon)))


def described(carriageway="mainCarriageway", lanes=(), **more):
    lanes = [tags(laneUsage=each) for each in lanes]
    inner = tags(carriageway=tags(carriageway=carriageway, lane=lanes), **more)
    return tags(supplementaryPositionalDescription=inner)


def alert_c(direction="positive"):
    coded = tags(alertCDirectionCoded=direction)
    return tags(alertCLinear=tags(alertCLocationTableNumber=1, alertCDirection=coded))


def openlr_points(start=(50, 8), end=(50, 8.004), bearing_deg=90, distance_m=286):
    def reference_point(position, bearing_deg):
        line = tags(openlrFunctionalRoadClass="frc4", openlrFormOfWay="singleCarriageway")
        line += tags(openlrBearing=bearing_deg)
        return tags(openlrCoordinates=at(*position), openlrLineAttributes=line)

    path = tags(openlrLowestFrcToNextLRPoint="frc5", openlrDistanceToNextLRPoint=distance_m)
    first = reference_point(start, bearing_deg) + tags(openlrPathAttributes=path)
    last = reference_point(end, (bearing_deg + 180) % 360)
    return tags(openlrLocationReferencePoint=first, openlrLastLocationReferencePoint=last)


def record(
    measure="roadClosed",
    where=None,
    name="r1",
    kind="RoadOrCarriagewayOrLaneManagement",
    version=1,
    status="definedByValidityTimeSpec",
    start="2027-01-04T06:00:00Z",
    when="",
    location="locationReference",
    **more,
):
    validity = tags(validityStatus=status)
    validity += tags(validityTimeSpecification=tags(overallStartTime=start) + when)
    inner = tags(situationRecordVersionTime=f"2027-01-01T00:00:{version:02}Z", validity=validity)
    inner += tags(**{location: gml() if where is None else where}, **more)
    inner += tags(roadOrCarriagewayOrLaneManagementType=measure) if measure else ""
    attributes = f'xsi:type="sit:{kind}" id="{name}" version="{version}"'
    return f"<situationRecord {attributes}>{inner}</situationRecord>"


def situation(*records, name="s1", status="real"):
    header = tags(headerInformation=tags(informationStatus=status))
    return f'<situation id="{name}">{header}{"".join(records)}</situation>'


def _publication(tag, situations):
    inner = tags(publicationTime="2027-01-04T06:59:00Z") + "".join(situations)
    return f'<{tag} xsi:type="SituationPublication">{inner}</{tag}>' if inner else ""


def version_3(*situations, protocol="snapshotPull", more=""):
    exchange = tags(exchangeInformation=tags(exchangeContext=tags(codedExchangeProtocol=protocol)))
    space = 'xmlns="http://datex2.eu/schema/3/messageContainer"'
    inner = _publication("payload", situations) + exchange + more
    return f"<messageContainer {space} {XSI}>{inner}</messageContainer>"


def version_2(*situations, method="snapshot"):
    """In a SOAP envelope"""
    inner = tags(exchange=tags(subscription=tags(updateMethod=method)))
    inner += _publication("payloadPublication", situations)
    model = f'<d2LogicalModel xmlns="http://datex2.eu/schema/2/2_0" {XSI}>{inner}</d2LogicalModel>'
    space = 'xmlns:s="http://www.w3.org/2003/05/soap-envelope"'
    return f"<s:Envelope {space}><s:Body>{model}</s:Body></s:Envelope>"


def document(*records):
    return version_3(situation(*records))


def flow(**segments):
    """As TomTom writes it. Each is an OpenLR reference and the elements beside it."""
    listed = ""
    for name, (binary, values) in segments.items():
        extension = tags(locationExtension=tags(openlr=tags(binary=binary)))
        value = tags(affectedLocation=tags(locationContainedInGroup=extension), **values)
        listed += f'<elaboratedData id="{name}">{tags(basicDataValue=value)}</elaboratedData>'
    inner = tags(publicationTime="2027-01-04T06:59:00Z") + listed
    payload = (
        f'<payloadPublication xsi:type="ElaboratedDataPublication">{inner}</payloadPublication>'
    )
    return (
        f'<d2LogicalModel xmlns="http://datex2.eu/schema/1_0/1_0" {XSI}>{payload}</d2LogicalModel>'
    )
