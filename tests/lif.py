"""A writer of the least that Leica's format needs, since no package writes it."""

import struct

import numpy as np

NUMBERS = {"X": 1, "Y": 2, "Z": 3, "T": 4}


def write_lif(path, images, attachment=""):
    """Each image is (name, axes, bytes, step in µm). A last axis S holds red, green and blue."""
    elements, blocks = "", b""
    for number, (name, axes, pixels, step) in enumerate(images):
        stored = np.ascontiguousarray(pixels[..., ::-1] if "S" in axes else pixels, np.uint8)
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="8" Min="0" Max="255" '
            'NameOfMeasuredQuantity="" Unit="" IsLUTInverted="0" '
            f'LUTName="Green" BytesInc="{(3 - tag) % 3}" BitInc="0"/>'
            for tag in ((3, 2, 1) if "S" in axes else (0,))
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{NUMBERS[axis]}" NumberOfElements="{size}" Origin="0" '
            f'Length="{(size - 1) * step * 1e-6}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
            for axis, size, stride in zip(
                axes.strip("S"), stored.shape, stored.strides, strict=False
            )
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>{attachment}</Image></Data>"
            f'<Memory Size="{stored.size}" MemoryBlockID="B{number}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 18, 0x2A, stored.size, 0x2A, 2)
        blocks += f"B{number}".encode("utf-16-le") + stored.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data/>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    path.write_bytes(header + xml.encode("utf-16-le") + blocks)
