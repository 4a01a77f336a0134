"""Files as programs save them."""

import io

import openpyxl


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


MULTIPART = "multipart/form-data; boundary=cut"


def multipart(*parts):
    """Each part is its name, its content, and a file name or None."""
    sections = [
        b'--cut\r\nContent-Disposition: form-data; name="%b"%b\r\n\r\n%b\r\n'
        % (name.encode(), b'; filename="%b"' % file.encode() if file else b"", content)
        for name, content, file in parts
    ]
    return b"".join(sections) + b"--cut--\r\n"
