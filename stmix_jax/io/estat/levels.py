"""The levels of Japan's five-digit area codes."""

# Designated cities after the first of their prefecture: Kawasaki, Sagamihara, Hamamatsu, Sakai, Fukuoka.
_SECOND_CITIES = ("14130", "14150", "22130", "27140", "40130")


def of_level(names: dict[str, str], level: str) -> set[str]:
    """The codes of one level. The last three digits are 000 for a prefecture and 100 to 199 for wards."""
    if level == "prefecture":
        return {code for code in names if code.endswith("000") and code != "00000"}
    # 001 to 099 are the urban and rural parts of a prefecture, and a 郡 is a district of towns.
    local = {
        code
        for code, name in names.items()
        if code[2] != "0" and not name.endswith(("郡", "市部", "郡部", "支庁", "振興局"))
    }
    designated = sorted(code for code in local if code[2] == "1")
    # Wards follow their city, whose code ends in 0. So does the tenth ward's, hence the name.
    cities = [
        code
        for code in designated
        if code.endswith("0")
        and (not names[code].endswith("区") if names[code] else code[2:] == "100" or code in _SECOND_CITIES)
    ]
    city_of = {
        ward: max((city for city in cities if city[:2] == ward[:2] and city < ward), default=None)
        for ward in designated
        if ward not in cities
    }
    # A ward whose own city is not in the table must not be given to the city before it.
    city_of = {
        ward: city
        for ward, city in city_of.items()
        if city and not any(city < other < ward for other in _SECOND_CITIES)
    }
    if level == "ward":
        return local - set(city_of.values())
    tokyo = {"13100"} & set(city_of.values())
    return local - tokyo - {ward for ward, city in city_of.items() if city != "13100"}
