"""A drawn CT slice of the upper abdomen in the portal venous phase. The patient's right is on the left.

Outlines and textures were drawn to look plausible. Tissue values are typical HU, not measured from a scan.
"""

import numpy as np

from napari_restore.simulation.canvas import Canvas, mirrored
from napari_restore.simulation.tomography import AIR_HU, ct_noise

PIXEL_SIZE_MM = 0.72
PADDING_HU = -3024.0  # a stored -2000 with an intercept of -1024, as some scanners write
_SIZE = 512

_FAT_HU, _MUSCLE_HU, _LIVER_HU, _VEIN_HU, _ARTERY_HU, _FLUID_HU = -102.0, 52.0, 102.0, 168.0, 195.0, 12.0


def abdomen(deviation: float = 25.0, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the slice with and without noise, in HU. `deviation` is that of the noise in the liver."""
    canvas = Canvas(_SIZE, AIR_HU, seed=1)
    cavity = _draw_body_wall(canvas)
    stomach = _draw_gut(canvas)
    liver = _draw_liver(canvas, cavity)
    _draw_spleen_and_pancreas(canvas, cavity)
    _draw_kidneys(canvas)
    _draw_great_vessels(canvas)
    _draw_bones(canvas)
    canvas.warp((90, 2.2), (22, 0.7), (7, 0.3))
    canvas.fill_above(177, stomach, _FLUID_HU, AIR_HU)
    _draw_table(canvas)
    clean = canvas.render(blur=0.8)

    step = len(liver) // _SIZE
    region = liver[::step, ::step]
    noisy = clean + ct_noise(clean, deviation, pixel_size=PIXEL_SIZE_MM, region=region, seed=seed)
    outside_scan = np.hypot(*(np.indices(clean.shape) - (_SIZE - 1) / 2)) > _SIZE / 2
    noisy[outside_scan] = clean[outside_scan] = PADDING_HU
    return noisy, clean


def _draw_body_wall(c: Canvas) -> np.ndarray:
    """Draw skin, fat and muscle, and return the abdominal cavity."""
    body = c.region(
        "256,103 200,106 140,123 88,159 52,212 37,272 46,332 82,383 140,409 205,414 238,412 256,409",
        symmetric=True,
    )
    wall = c.region(
        "256,125 240,120 204,121 172,132 150,139 104,171 72,218 58,270 66,323 99,366 148,389 200,396 "
        "238,397 256,390",
        symmetric=True,
    )
    cavity = c.region(
        "256,128 238,134 204,137 176,141 156,153 116,182 88,224 77,270 86,315 113,349 155,364 192,357 "
        "216,338 230,312 256,300",
        symmetric=True,
    )
    fat = _FAT_HU + 5 * c.noise(14) + 5 * c.noise(4)
    under_skin = c.erode(body, 2.2)
    c.paint(body, 30)
    c.paint(under_skin, fat)
    c.paint(c.dashes(under_skin & ~wall, 110, 1.4, 22), -55)
    c.paint(c.dashes(under_skin & ~wall, 16, 2.8, 4), 20)

    c.paint(wall, _MUSCLE_HU + 5 * c.noise(9))
    c.paint(c.dashes(wall & c.region("256,340 170,362 180,394 256,398", symmetric=True), 70, 2.6, 16), -25)
    for plane, widths in [
        ("172,134 146,149 110,177 84,212", (2.5, 1, 1.8, 0.6)),
        ("65,246 64,285 76,325 104,360 140,378 168,384", (0.6, 2, 1.4, 3, 1.6)),
        ("168,388 172,374 186,364 208,357", (3, 2.5, 1)),
        ("228,358 220,374 224,394", (4, 2, 1)),
        ("196,366 195,380 200,393", (0.6, 2, 1)),
        ("246,366 250,380 252,394", (4, 2, 4)),
    ]:
        c.paint(mirrored(c.stroke(plane, *widths)), -62)

    c.paint(cavity, fat + 6)
    c.paint(c.dashes(cavity, 130, 1.5, 20), -55)
    c.paint(c.dashes(cavity, 75, 4, 12), 70)
    c.paint(mirrored(c.region("226,300 215,312 208,332 218,342 232,332")), _MUSCLE_HU + 4)
    return cavity


def _draw_gut(c: Canvas) -> np.ndarray:
    """Draw the stomach and the bowel, and return the stomach."""
    stomach = c.region("292,182 306,158 335,152 364,166 380,192 372,217 346,222 322,208 300,203")
    lumen = c.erode(stomach, 9) | (c.erode(stomach, 6.5) & (c.noise(6) > -0.2))
    c.paint(stomach, 62)
    c.paint(c.erode(stomach, 4), 108)
    c.paint(lumen, _FLUID_HU)

    colon = c.region("389,212 398,200 410,207 419,222 421,238 409,246 395,239 392,226")
    stool = c.noise(3.5)
    c.paint(colon, 58)
    c.paint(c.erode(colon, 2.4), np.clip(-90 - 190 * stool, -900, 45))

    for loop in ["352,238 366,236 378,244", "206,236 205,232"]:
        c.paint(c.stroke(loop, 16, 14, 17), 104 + 14 * c.noise(4))
        c.paint(c.stroke(loop, 7, 3, 8), 62 + 22 * c.noise(4))
    return stomach


def _draw_liver(c: Canvas, cavity: np.ndarray) -> np.ndarray:
    liver = c.erode(cavity, 2) & c.region(
        "298,146 284,163 268,184 246,196 222,199 204,208 190,226 190,248 184,268 162,280 143,298 136,324 "
        "131,350 108,350 74,310 68,250 100,180 160,138 230,130 275,134"
    )
    c.paint(liver, _LIVER_HU + 2.5 * c.noise(30) + 1.5 * c.noise(6))
    c.paint(c.dashes(liver, 46, 3.8, 14), 142)
    for vein, widths in [
        ("186,244 168,243 150,249 134,262 120,282", (12, 9, 5, 2)),
        ("160,245 146,232 132,224 116,222", (7, 5, 1.5)),
        ("138,258 120,255 102,260", (4, 1.5)),
        ("206,186 208,174 202,162", (8, 6, 2)),
        ("236,172 250,166 266,156", (5, 4, 1.5)),
        ("158,190 162,194", (7, 8)),
        ("112,304 115,301", (6, 7)),
    ]:
        c.paint(c.stroke(vein, *widths) & liver, _VEIN_HU - 8)
    c.paint(c.stroke("221,156 223,176 218,198", 0.5, 5, 2) & liver, -60)

    # Two metastases, a cyst, and a lesion of low contrast.
    c.paint(c.region("124,197 135,188 147,194 149,207 138,214 126,209"), _LIVER_HU - 20)
    c.paint(c.region("130,199 138,194 144,203 135,208"), _LIVER_HU - 34)
    c.paint(c.disc(101, 282, 14), _LIVER_HU - 28)
    c.paint(c.disc(182, 166, 9), _FLUID_HU)
    c.paint(c.disc(103, 238, 12), _LIVER_HU - 16)

    gallbladder = c.region("174,212 180,200 192,199 198,208 193,221 182,225")
    c.paint(gallbladder, 70)
    c.paint(c.erode(gallbladder, 1.5), _FLUID_HU)
    return liver


def _draw_spleen_and_pancreas(c: Canvas, cavity: np.ndarray) -> None:
    spleen = c.region(
        "412,256 430,258 437,285 424,324 396,353 368,358 370,344 386,324 390,302 401,290 400,270"
    )
    c.paint(spleen & c.erode(cavity, 3), 118 + 4 * c.noise(12))
    pancreas = c.stroke("230,228 252,215 282,218 312,236 342,258 376,270", 28, 14, 19, 21, 16, 12)
    lobules = c.noise(3.2)
    c.paint(c.erode(pancreas, 2.5) | (pancreas & (lobules > -0.4)), 94 + 9 * lobules)
    c.paint(c.stroke("246,232 268,229 290,237 312,252 338,270", 14, 8, 7, 6, 3), _VEIN_HU)
    c.paint(c.stroke("372,280 384,280 392,289 399,288", 3, 6, 4), _VEIN_HU)
    c.paint(c.stroke("298,268 304,277 303,290", 2, 5, 2) | c.stroke("304,277 313,281", 4, 2), 78)


def _draw_kidneys(c: Canvas) -> None:
    for outline, sinus, vessel, pyramids in [
        (
            "146,316 156,294 176,284 195,290 203,308 198,332 180,350 156,344",
            "174,319 186,306 201,295",
            "176,317 190,301 206,282 214,266",
            ["172,296 175,305", "158,309 166,314", "158,329 166,324", "174,339 175,330", "191,326 185,322"],
        ),
        (
            "310,314 320,293 340,285 363,294 376,316 368,340 344,352 320,341",
            "345,320 330,309 313,299",
            "343,318 326,305 310,298",
            ["342,296 342,305", "359,304 353,311", "364,323 355,322", "349,339 347,331", "328,333 334,326"],
        ),
    ]:
        kidney = c.region(outline)
        c.paint(kidney, 184 + 6 * c.noise(6))
        medulla = 136 + 9 * c.noise(7)
        for pyramid in pyramids:
            c.paint(c.stroke(pyramid, c.random.uniform(8, 16), 9), medulla)
        c.paint(c.stroke(sinus, 17, 11, 14) & kidney, -10 + 55 * c.noise(5))
        c.paint(c.stroke(vessel, 3, 5, 6), _VEIN_HU - 10)


def _draw_great_vessels(c: Canvas) -> None:
    c.paint(c.stroke("228,300 234,280 246,266 252,254", 4, 9, 6, 2), _MUSCLE_HU)
    c.paint(c.stroke("287,302 289,282 290,266", 4, 6, 2), _MUSCLE_HU)
    c.paint(c.region("200,258 210,249 226,250 234,259 226,270 208,270"), _VEIN_HU - 22 + 7 * c.noise(10))
    c.paint(c.disc(269, 263, 31), 90)
    c.paint(c.disc(269, 263, 27) | c.disc(266, 241, 8), _ARTERY_HU)
    c.paint(c.stroke("274,276 279,273 282,268", 1.5, 2.6, 1), 480)


def _draw_bones(c: Canvas) -> None:
    vertebra = c.region("256,282 239,286 229,300 230,317 238,329 256,327", symmetric=True)
    vertebra |= mirrored(c.stroke("237,322 238,340 244,353 256,360", 11, 10, 11))
    vertebra |= mirrored(c.stroke("238,345 226,350 212,352", 11, 7, 5))
    vertebra |= c.stroke("256,358 256,374 257,389", 10, 5, 8)
    ribs = [
        ("196,361 178,367 160,369", 5, 8, 7),
        ("122,360 109,351 99,340", 7, 10, 6),
        ("77,306 73,294 71,282", 7, 10, 6),
        ("76,240 80,229 86,218", 7, 9, 6),
    ]
    c.paint(c.region("256,327 244,331 244,345 256,355", symmetric=True), -30)
    c.paint(c.disc(256, 340, 20), 18)
    c.paint(c.disc(256, 339, 11), 42)
    c.paint(mirrored(c.stroke("108,183 116,175 126,168", 6, 9, 5)), 120 + 25 * c.noise(4))

    bone = vertebra | mirrored(np.logical_or.reduce([c.stroke(*rib) for rib in ribs]))
    c.paint(bone, 640 + 110 * c.noise(8))
    c.paint(c.erode(bone, 1.8), 165 + 34 * c.noise(2.5) + 16 * c.noise(10))


def _draw_table(c: Canvas) -> None:
    c.paint(c.region("256,453 160,447 74,428 72,434 150,469 256,480", symmetric=True), -900)
    c.paint(c.stroke("72,428 160,447 256,453 352,447 440,428", 2.4), 220)
    c.paint(c.stroke("72,434 150,469 256,480 362,469 440,434", 2.4), 220)
