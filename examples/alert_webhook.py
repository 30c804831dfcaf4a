"""Post an alert to a chat: spikewave run ... --on-alert "python alert_webhook.py".

Set ALERT_WEBHOOK in the environment to the address of an incoming webhook that takes {"text": ...},
as those of Slack and Mattermost do.
"""

import json
import os
import sys
import urllib.request

alert = json.loads(sys.stdin.buffer.read())
state = "Over" if alert["state"] == "alert_over" else "ALERT"
body = json.dumps({"text": f"{state}: {alert['message']} ({alert['details']['time']})"})
request = urllib.request.Request(
    os.environ["ALERT_WEBHOOK"], body.encode(), {"Content-Type": "application/json"}
)
urllib.request.urlopen(request, timeout=30).close()
