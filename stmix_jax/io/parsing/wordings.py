"""How publishers word income classes, as patterns for text in lower case and without accents."""

import re


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns))


TOTAL = _any_of(
    r"(grand ?)?totals?( (number of )?((private|tax) )?(households|families|count|returns|persons))?",
    r"total ?[-:] ?\D.*|tot",
    r"all( (households|families|incomes|classes|returns|income (groups|classes|ranges)))?",
    r"(number of )?households|number of returns|sum|n",
    r"(haushalte )?(insgesamt|gesamt|zusammen)|summe|ensemble( des menages)?|total (de |des )?(hogares"
    r"|menages)",
    r"todos( los hogares)?|総数|合計|総計|計|世帯数|総世帯数|합계|계|전체",
)
NOT_STATED = _any_of(
    r"(.* )?(not (stated|reported|known|specified|available|applicable)|unknown|unstated|unreported"
    r"|unspecified|missing|no (answer|response)|non-?response|refused|don'?t know)",
    r"n/a|partial incomes? stated|prefer not to (say|answer)",
    r"(.* )?(ohne|keine) (einkommens)?angaben?( .*)?|unbekannt",
    r"(.* )?(non (declare|renseigne|precise)e?s?|inconnue?s?|ne sait pas|non-reponse)|nsp",
    r"(.* )?(no (consta|sabe|contesta|especificado|declarado)|desconocidos?)|ns ?/ ?nc",
    r".*(不詳|不明|無回答|미상|무응답)",
)
_NOTHING = r"(nil|zero|no|none|negative|neg|(net )?loss(es)?|deficit|0)"
_INCOME = r"((adjusted gross|total|after-tax|household|taxable|net|personal) )*(incomes?|inc|earnings|agi)"
NIL = _any_of(
    rf"(?!no$)(with |income )?{_NOTHING}( {_INCOME})?((,? (or|and) | ?[/,&] ?| ){_NOTHING}( {_INCOME})?)*",
    rf"without( any)? {_INCOME}|(nil|zero) (or|and) (less|below|under)|(less than|below|under) zero",
    r"(sans|aucun|pas de) revenus?( total)?|revenus? (nuls?|negatifs?)( (ou|et) (nuls?|negatifs?))?|pertes?",
    r"(sin|ningun|no tiene|no recibe) (ingresos?|rentas?)|perdidas?|(negativ[oa]s?|cero)( [yo] (cero"
    r"|negativ\w+))?",
    r"(ingresos?|rentas?) (negativ|nul)[oa]s?( [yo] (negativ|nul)[oa]s?)?",
    r"(ohne|kein|negatives)( eigenes)? (netto)?einkommen|(ohne|keine|negative) einkunfte|verlust(e|falle)?",
    r"(収入|所得)(なし|無し|のない世帯)|無収入|赤字|소득 ?없음",
)
# Figures that count no households, or count some of them a second time.
ASIDE = _any_of(
    rf"sub[ -]?totals?|with {_INCOME}|avec un revenu.*|小計|.*再掲.*",
    r"(.* )?(median|mean|average|gini|aggregate|per capita|percentile|mediane?a?|moyen(ne)?|media"
    r"|durchschnitt\w*)"
    r"( .*)?",
    r".*(平均|中央値|当たり).*",
)

SCALES = {
    "thousand": 10**3, "millones": 10**6, "millionen": 10**6, "millions": 10**6, "million": 10**6,
    "mio": 10**6, "mill": 10**6, "mil": 10**3, "tsd": 10**3, "k": 10**3, "m": 10**6,
    "千万": 10**7, "百万": 10**6, "千": 10**3, "万": 10**4, "億": 10**8,
    "천만": 10**7, "백만": 10**6, "천": 10**3, "만": 10**4, "억": 10**8,
}  # fmt: skip
CURRENCY = _any_of(
    r"(?<![a-z])(us|au?|ca?|nz|r|hk|sg?|nt|mx)\$|[$€£¥₩₹₪₱円원]|(?<![a-z])r(?= ?\d)",
    r"(?<![a-z])(usd|eur|gbp|jpy|cad|aud|chf|dm|dollars?|euros?|pounds?|pesos|yen)(?![a-z])",
    r"(?<![a-z])(kr|rs|rp)(?![a-z])\.?|(?<![a-z])(kroner|kronor|[nd][ok]k|sek|rm|zar|pln|czk|huf|inr)(?![a-z])",
)
_PER = (
    r"(a|per|/) ?(year|annum|month|week)|annual(ly)?|yearly|monthly|weekly|par (an|mois)|al (ano|mes)"
    r"|mensuales|anuales|(pro|im) (jahr|monat)|monatlich"
)
_OR_LESS = r"(including|incl\.?|or|and) (a )?(loss(es)?|nil|negative|no income)( income)?|incluant les pertes"
FILLER = _any_of(
    r"^((annual|household|family) )*income:? ",
    rf" ?\(({_PER}|{_OR_LESS}|households|count|number|\d{{1,2}}|)\)",
    rf",? ({_PER}|{_OR_LESS})$",
    r"^(loss|nil|no income) (or|and|to) (?=(less|under|\d))",
    r" ?(\[\w{1,2}\]|\*+)$",
)

# Each amount has been replaced by '#'.
_BELOW = r"less than|under|below|unter|weniger als|moins de|menos de|menor (de|que|a)|inferi(eur|or) a|<"
_ABOVE = (
    r"more than|greater than|over|above|uber|mehr als|plus de|\+ de|mas de|superi(eur|or) a"
    r"|mayor (de|que|a)|>"
)
_FROM = rf"(from|between|at least|von|zwischen|de|desde|entre|(de )?({_ABOVE}))?"
_TO = r"to|-|~|bis|and|through|(and )?up to|a|et|y|hasta|und"
SHAPES = {
    "lowest": _any_of(
        rf"({_BELOW}|up to|bis( zu| unter)?|jusqu['’]a|hasta|<=|≤|-|~)#",
        r"#((or|and) (less|under|below)|(ou|et) moins|[oy] menos|(oder|und) weniger|以下|未満|이하"
        r"|미만)|~#未満",
    ),
    "open": _any_of(
        rf"({_ABOVE}|at least|from|ab|a partir de|desde|>=|≥)#",
        r"(de)?#(\+|plus|(or|and|&) (more|over|above|up|higher|greater)|(und|oder) mehr|(et|ou) (plus|\+)"
        r"|[oy] mas|en adelante|以上~?|超|이상|초과|~|-)",
    ),
    "half-open": _any_of(
        rf"{_FROM}#(({_TO}|but) ?)?({_BELOW})#|#b\. ?u\.#",
        r"#(以上|이상)? ?[~-]?#(未満|미만)",
    ),
    "range": _any_of(rf"{_FROM}#({_TO})#|#(以上|超|이상|초과)? ?[~-]?#(以下|이하)"),
}
