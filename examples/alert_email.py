"""Send an alert by e-mail: spikewave run ... --on-alert "python alert_email.py".

Set ALERT_TO (addresses with commas between), ALERT_FROM and SMTP_HOST in the environment. If the
server wants a login, also set SMTP_USER and SMTP_PASSWORD. SMTP_PORT is 587 unless you set it.
"""

import json
import os
import smtplib
import ssl
import sys
from email.message import EmailMessage

alert = json.loads(sys.stdin.buffer.read())
details = alert["details"]
state = "over" if alert["state"] == "alert_over" else "ALERT"

mail = EmailMessage()
mail["Subject"] = f"spikewave {state}: {details['kind']}, {', '.join(details['animals'])}"
mail["From"], mail["To"] = os.environ["ALERT_FROM"], os.environ["ALERT_TO"]
mail.set_content(f"{alert['message']}\n\n{details['time']}")

port = int(os.environ.get("SMTP_PORT", "587"))
with smtplib.SMTP(os.environ["SMTP_HOST"], port, timeout=30) as server:
    if user := os.environ.get("SMTP_USER"):
        server.starttls(context=ssl.create_default_context())
        server.login(user, os.environ["SMTP_PASSWORD"])
    server.send_message(mail)
