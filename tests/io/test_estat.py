import re

import numpy as np
import pytest

from stmix_jax import InputError, StmixWarning, read_estat
from tests.data.samples import notes, rows, write

pytestmark = pytest.mark.filterwarnings("ignore::stmix_jax.StmixWarning")

CLASSES = ["総数", "300万円未満", "100万円未満", "100～300万円未満", "300万円以上", "不詳"]
AREAS = {
    "00000": "全国", "01000": "北海道", "01001": "北海道市部", "01100": "札幌市", "01101": "中央区",
    "01110": "清田区",
    "01202": "函館市", "13100": "特別区部", "13101": "千代田区",
    "14100": "横浜市", "14131": "川崎区",
}  # fmt: skip
# Invented figures.
TENURES = {
    "総数": ["1,300", "1,200", "200", "1,000", "-", "100"],
    "持ち家": ["60", "30", "10", "20", "30", "-"],
}


def wide_file(**special):
    lines = [["統計名：", "平成30年住宅・土地統計調査"], ["-", "該当数字が皆無のもの"], []]
    lines.append(
        [
            "時間軸(年次) コード",
            "時間軸(年次)",
            "地域 コード",
            "地域",
            "所有 コード",
            "所有",
            "/収入階級",
            *CLASSES,
        ]
    )
    for code, name in AREAS.items():
        for number, (tenure, figures) in enumerate(TENURES.items()):
            lines.append(
                ["2018000000", "2018年", code, name, str(number), tenure, "", *special.get(name, figures)]
            )
    return "\r\n".join(",".join(f'"{cell}"' for cell in line) for line in lines)


def api_file():
    lines = [
        '"RESULT"',
        '"VALUE"',
        "cat01_code,所有,cat02_code,収入階級,area_code,地域,time_code,時間軸(年次),unit,value",
    ]
    for code, name in AREAS.items():
        for tenure, figures in TENURES.items():
            for label, figure in zip(CLASSES, figures, strict=True):
                area, value = f"{int(code) or code},{name}", figure.replace(",", "")
                lines.append(f"0,{tenure},1,{label},{area},2018000000,2018年,世帯,{value}")
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "encoding"), [(wide_file(), "cp932"), (api_file(), "utf-8")], ids=["wide", "api"]
)
def test_only_the_finest_areas_and_classes_are_kept(tmp_path, text, encoding):
    with pytest.warns(StmixWarning, match="不詳"):
        table = read_estat(write(tmp_path, text, encoding=encoding))
    assert re.search(r"(?s)持ち家.*5 areas of another level.*subtotals.*'300万円未満'.*総数", notes(table))
    assert list(table["area"].unique()) == ["01101", "01110", "01202", "13101", "14100", "14131"]
    assert rows(table[:3], "period", "lower", "upper", "count", "name") == [
        [2018, 0, 1, 200, "中央区"],
        [2018, 1, 3, 1000, "中央区"],
        [2018, 3, np.inf, 0, "中央区"],
    ]


@pytest.mark.parametrize(
    ("level", "areas"), [("city", ["01100", "01202", "13101", "14100", "14131"]), ("prefecture", ["01000"])]
)
def test_levels_selection_and_unit(tmp_path, level, areas):
    table = read_estat(write(tmp_path, wide_file()), level=level, select={"所有": "持ち家"}, unit=10_000)
    assert list(table["area"].unique()) == areas
    assert rows(table[:3], "lower", "count") == [[0, 10], [100, 20], [300, 30]]


@pytest.mark.parametrize("symbol", ["***", "X", "...", "…"])
def test_withheld_figures(tmp_path, symbol):
    with pytest.warns(StmixWarning, match=r"withheld.*01202 \(函館市\)"):
        table = read_estat(write(tmp_path, wide_file(函館市=[symbol, symbol, "9", symbol, "-", "-"])))
    assert "01202" not in set(table["area"])


def test_the_year_may_come_from_the_title(tmp_path):
    text = "統計名：,平成25年住宅・土地統計調査\n地域 コード,地域,300万円未満,300万円以上\n01202,函館市,1,2\n"
    assert set(read_estat(write(tmp_path, text))["period"]) == {2013}
    with pytest.raises(InputError, match="Cannot tell the year"):
        read_estat(write(tmp_path, text.replace("平成25年", "")))


def test_what_needs_the_user(tmp_path):
    with pytest.raises(InputError, match=r"broken down by 所有.*select="):
        read_estat(write(tmp_path, wide_file().replace('"0","総数"', '"0","借家"')))
    with pytest.raises(InputError, match="with codes"):
        read_estat(write(tmp_path, "地域,300万円未満,300万円以上\n中央区,1,2\n"))


def test_a_file_download_with_its_headings_above_the_header(tmp_path):
    text = """令和５年住宅・土地統計調査,,,,,,
,,表章項目,主世帯数,主世帯数,主世帯数,１世帯当たり人員
,,事項名,収入階級,収入階級,収入階級,収入階級
,,項目名,00_総数,01_300万円未満,02_300万円以上,00_総数
,,表章単位,世帯,世帯,世帯,人
地域識別コード,地域区分,所有,,,,
a,01000_北海道,0_総数,900,400,500,2.1
2,01202_函館市,0_総数,100,40,50,2.2
2,01202_函館市,1_持ち家,30,10,20,2.3
"""
    with pytest.warns(StmixWarning, match="fall short of the total.*10.0% of households"):
        table = read_estat(write(tmp_path, text))
    assert rows(table) == [["01202", 2023, 0, 3, 40], ["01202", 2023, 3, np.inf, 50]]
    assert list(read_estat(write(tmp_path, text), select={"所有": "持ち家"})["count"]) == [10, 20]


def test_another_dimension_in_the_columns(tmp_path):
    text = "地域 コード,時間軸,収入階級,/所有,総数,持ち家\n"
    text += "01202,2018年,300万円未満,,5,1\n01202,2018年,300万円以上,,7,2\n"
    assert list(read_estat(write(tmp_path, text))["count"]) == [5, 7]
    assert list(read_estat(write(tmp_path, text), select={"所有": "持ち家"})["count"]) == [1, 2]


@pytest.mark.parametrize("text", [wide_file(), api_file()], ids=["wide", "api"])
def test_a_class_that_is_not_understood_is_refused(tmp_path, text):
    path = write(tmp_path, text.replace("不詳", "その他"))
    with pytest.raises(InputError, match="'その他' has counts"):
        read_estat(path)
    assert list(read_estat(path, classes={"その他": (0, 0)})["count"][:3]) == [300, 1000, 0]
