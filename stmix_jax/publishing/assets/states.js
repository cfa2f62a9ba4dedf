// The US states by FIPS code, so that a search may name one in full or by its postal code.
const STATES = new Map(
  `01 AL Alabama, 02 AK Alaska, 04 AZ Arizona, 05 AR Arkansas, 06 CA California, 08 CO Colorado, 09 CT Connecticut,
  10 DE Delaware, 11 DC District of Columbia, 12 FL Florida, 13 GA Georgia, 15 HI Hawaii, 16 ID Idaho, 17 IL Illinois,
  18 IN Indiana, 19 IA Iowa, 20 KS Kansas, 21 KY Kentucky, 22 LA Louisiana, 23 ME Maine, 24 MD Maryland,
  25 MA Massachusetts, 26 MI Michigan, 27 MN Minnesota, 28 MS Mississippi, 29 MO Missouri, 30 MT Montana,
  31 NE Nebraska, 32 NV Nevada, 33 NH New Hampshire, 34 NJ New Jersey, 35 NM New Mexico, 36 NY New York,
  37 NC North Carolina, 38 ND North Dakota, 39 OH Ohio, 40 OK Oklahoma, 41 OR Oregon, 42 PA Pennsylvania,
  44 RI Rhode Island, 45 SC South Carolina, 46 SD South Dakota, 47 TN Tennessee, 48 TX Texas, 49 UT Utah,
  50 VT Vermont, 51 VA Virginia, 53 WA Washington, 54 WV West Virginia, 55 WI Wisconsin, 56 WY Wyoming,
  60 AS American Samoa, 66 GU Guam, 69 MP Northern Mariana Islands, 72 PR Puerto Rico, 78 VI Virgin Islands`
    .split(/,\s+/)
    .map((entry) => [entry.slice(0, 2), { postal: entry.slice(3, 5), name: entry.slice(6) }]),
);
const statesByName = new Map([...STATES.values()].map((state) => [state.name, state]));
// Other countries' codes and ZIP codes look alike, but over so many regions they use numbers that no state has.
const prefixes = new Set(data.areas.map((id) => (/^(\d{5}|\d{11,12})$/.test(id) ? id.slice(0, 2) : "")));
const hasStateCodes = prefixes.size >= 20 && [...prefixes].every((prefix) => STATES.has(prefix));

function stateOf(area) {
  const named = statesByName.get(data.names[area].split(/[,;] /).at(-1));
  return hasStateCodes ? STATES.get(data.areas[area].slice(0, 2)) : named;
}
